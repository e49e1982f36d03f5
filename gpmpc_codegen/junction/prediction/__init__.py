"""Gaussian-process models of human drivers: fitting, compression, calibration and the model file."""
