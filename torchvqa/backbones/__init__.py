"""Pretrained networks that metrics are built on."""
