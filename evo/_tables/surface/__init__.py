"""What is shipped for all of NR's LDPC codes, so that none needs a calibration."""
