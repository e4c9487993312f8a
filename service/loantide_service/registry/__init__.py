"""Models and their versions: calibration, import, approval, and which one a request gets."""
