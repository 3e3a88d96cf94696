"""Tucker factor models: their loadings, their ranks and their forecasts."""
