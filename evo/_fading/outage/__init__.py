"""The limits that no code can pass: outage in fading, and the least SNR without it."""
