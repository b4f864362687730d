"""The TI DLPC900 with a DLP6500: masks uploaded over USB, and shown in bursts."""
