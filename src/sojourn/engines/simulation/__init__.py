"""Monte Carlo: life histories, economies, the assets that they lead to, and ruin."""
