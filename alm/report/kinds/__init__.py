"""What the report says and draws for each kind of study.

A kind's module is named after it, with `_` for `-`, and declares a `Kind` under the name `KIND`.
"""
