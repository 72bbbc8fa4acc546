"""What one circuit does: its neurons compete, one wins, and its rates stand for an action."""
