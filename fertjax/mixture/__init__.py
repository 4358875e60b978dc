"""The parity mixture of Hruschka, Sear, Hackman and Drake (2019)."""
