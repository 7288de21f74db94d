"""Reports: one offline HTML page, and its figures as files. Drawn from stored runs only."""
