"""What a receiver has of the channel: the gains themselves, or estimates from pilots."""
