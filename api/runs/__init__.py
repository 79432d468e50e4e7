"""Running chains and jobs, and turning their records into a trace."""
