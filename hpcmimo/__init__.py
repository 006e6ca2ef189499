"""MIMO capacity of real antenna arrays over real floors."""
