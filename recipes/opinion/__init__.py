"""Remakes the head of the ``opinion`` metric. docs/model-cards.md describes the result.

Beside people's scores, three sets of proxy labels teach it:

- The order of damage. 47 contents at 240 to 1080 lines get five codecs, noise, blur, upscaling and
  packet loss, labelled as for ``blind``. Wrong exposure is worse than right, correlated noise is
  worse than white, and a small picture is as good as its enlargement.
- The cap. Those contents and every sixth photograph get JPEG, JPEG 2000, WebP and blur at 512×512.
  A ridge regression learns a mix of that label and MS-SSIM.
- What time costs. 41 videos are shaken, warped, frozen and so on, and the recipe states what the
  median copy of each kind loses.

The figure for photographs is from 20 outer folds, each of which chooses its kernel and penalty by
leave-one-out on the other 19.
"""
