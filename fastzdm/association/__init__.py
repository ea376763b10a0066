"""Host association and forecasts for bursts and surveys."""
