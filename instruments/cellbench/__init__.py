"""Drivers for SCPI bench instruments, and a simulated bench to try them on."""
