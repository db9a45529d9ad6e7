"""What a lab has besides its tester: a climate chamber, meters for a second opinion, and someone to tell."""
