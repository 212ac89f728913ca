"""The public calls: labelled data in, labelled result out."""
