"""What a study is: its settings, its cells, and the code that its rows depend on."""
