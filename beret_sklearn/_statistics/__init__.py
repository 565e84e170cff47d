"""The interface of a statistic and of an ensemble, and loops that several statistics share."""
