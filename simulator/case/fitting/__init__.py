"""Gives every unit its models: those of the DYR file, typical ones, or a load's."""
