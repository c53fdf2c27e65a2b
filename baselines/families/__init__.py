"""The best that any online policy can do on a finite family of small instances."""
