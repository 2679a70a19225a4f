"""The Modality Worklist and what feeds it."""
