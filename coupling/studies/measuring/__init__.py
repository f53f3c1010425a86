"""What makes a measurement worth quoting: an interval, controls, a calm machine, and one calibration."""
