"""`beampilot-epics FILE`: steers EPICS motors and a counter that a small file names."""
