"""The Gaussians that an equation is expanded around, and its terms in one. No gates."""
