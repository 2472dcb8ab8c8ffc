"""From the stamps that senders give to the times that chunks carry. No I/O and no clock."""
