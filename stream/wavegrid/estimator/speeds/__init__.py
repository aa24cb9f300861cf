"""From trusted reports to the speed of every cell, with its sigma."""
