"""What can be lost, and how is it hedged?"""
