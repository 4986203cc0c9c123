"""What a design compiles to. The evolution and the link read only this, and know no key by name."""
