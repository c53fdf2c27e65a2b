"""What keeps the programs and the pickles of earlier releases working."""
