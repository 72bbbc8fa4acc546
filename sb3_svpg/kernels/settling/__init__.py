"""The paper's network on rates, in which activity runs both ways until it settles."""
