"""Batches, workers and the record of finished work."""
