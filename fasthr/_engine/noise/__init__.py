"""Learning the noise's covariance from a residual that may still hold lines."""
