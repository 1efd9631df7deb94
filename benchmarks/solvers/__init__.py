"""Our planner beside do-mpc and a plain CasADi transcription, and the speed targets."""
