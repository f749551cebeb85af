"""Trains for people to watch. Nothing here can open the road."""
