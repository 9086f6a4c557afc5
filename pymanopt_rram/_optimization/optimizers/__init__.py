"""Barzilai-Borwein, line searches, stopping, and Pymanopt's private attributes."""
