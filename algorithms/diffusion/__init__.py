"""Modified diffusion entropy analysis: the scaling index δ, and its synchrony between channels."""
