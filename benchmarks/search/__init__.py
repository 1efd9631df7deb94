"""The planner's choice of fixed-speed pumps beside the exact optimum, found by enumeration."""
