"""What the transcription, speech, image and search workers share."""
