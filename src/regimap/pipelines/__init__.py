"""Cut a sweep into chunks, fan them out, resume and report."""
