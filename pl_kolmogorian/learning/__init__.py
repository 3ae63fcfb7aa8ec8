"""The torch layer, what it costs, and calibration by gradient."""
