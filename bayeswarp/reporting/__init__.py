"""What a fit is turned into for its readers: findings, a folder of tables, and a report."""
