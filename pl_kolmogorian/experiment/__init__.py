"""The paper's numerical experiment on the Euler–Bardina flow."""
