"""The packages that gridtear installs."""

PACKAGES = ("gridtear", "gridtear_common", "partitioner", "simulator", "coupling")
