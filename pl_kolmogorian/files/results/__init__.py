"""Results as versioned JSON, and as CSV for a spreadsheet."""
