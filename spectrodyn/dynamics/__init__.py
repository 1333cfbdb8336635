"""Laws of motion: their terms, their discovery, their integration and forecasts. Nothing here knows about MRI."""
