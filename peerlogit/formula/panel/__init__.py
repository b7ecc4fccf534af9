"""Tables of people by id: their ties, their waves and lags, and forecasts."""
