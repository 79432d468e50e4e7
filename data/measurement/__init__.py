"""How the recorded values relate to the latent ones that clusters describe."""
