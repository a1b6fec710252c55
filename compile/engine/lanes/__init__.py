"""Many instances of one kernel at once: in the lanes of the processor's vector unit, and on several threads."""
