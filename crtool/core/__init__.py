"""What every part shares: records, parameters, memories, models and paradigms."""
