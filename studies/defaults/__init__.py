"""The study of the default prior, on planted designs and on real panels."""
