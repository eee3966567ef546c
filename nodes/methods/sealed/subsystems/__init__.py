"""The state matrix of subsystems that are joined by their signals, formed on shares."""
