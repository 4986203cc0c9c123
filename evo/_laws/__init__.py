"""A channel on given antennas: its draws for the link, and its rays for a prediction."""
