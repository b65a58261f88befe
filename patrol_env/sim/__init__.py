"""The batch simulator that every environment runs on."""
