"""What results can tell, apart from showing it: all that plots and the report may rely on."""
