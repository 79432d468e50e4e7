"""The deep search, which the leading candidates of `km.em` get after the quick one."""
